//! The limits on shares that are not yet committed, and whom they are charged to.

/// Whom a request is charged to: the holder of a TLS certificate, or else an IP address.
#[derive(Debug, Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Account(String);

impl Account {
    /// The account of this name. Requests with the same name share one quota.
    pub fn new(name: impl Into<String>) -> Self {
        Self(name.into())
    }

    /// Its name, as a store holds it.
    pub fn name(&self) -> &str {
        &self.0
    }
}

/// How many bytes of uncommitted shares a node keeps.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Quotas {
    /// For one account.
    pub per_account: u64,
    /// For all together.
    pub total: u64,
}

/// The quota, of so many bytes, that a share would pass.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum QuotaError {
    /// That of the sender's account.
    #[error(
        "the quota of {0} uncommitted bytes for this client is spent: wait until blocks commit or \
         expire, or raise client_quota_bytes"
    )]
    PerAccount(u64),
    /// That of all accounts together.
    #[error(
        "the quota of {0} uncommitted bytes for all clients is spent: wait until blocks commit or \
         expire, or raise total_quota_bytes"
    )]
    Total(u64),
}

impl Quotas {
    /// Refuses if one account, or all together, would have this many uncommitted bytes.
    pub(super) fn check(self, of_account: u64, total: u64) -> Result<(), QuotaError> {
        if of_account > self.per_account {
            return Err(QuotaError::PerAccount(self.per_account));
        }
        if total > self.total {
            return Err(QuotaError::Total(self.total));
        }
        Ok(())
    }
}
