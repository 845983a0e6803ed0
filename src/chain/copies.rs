//! Reading one node's copy of the log, as the chain does when it checks its own.

use bytes::Bytes;
use tonic::transport::Channel;

use super::remote::read_page;
use crate::base::{Height, NodeId, Role};
use crate::protocol::epochs::{Outline, Register};
use crate::protocol::pages::{Mark, PAGE_BYTES, Page, SealedHead};
use crate::protocol::{CallError, Cause, Deployment};
use crate::transport::link::Link;
use crate::transport::messages::{
    MAX_MESSAGE_BYTES, deployment_field, other_node, read_marks, read_outline,
};
use crate::transport::pb::node_client::NodeClient;
use crate::transport::{Connector, Meter, offload, pb, proposals};

/// A node's word on where its copy stands. The default is that of a node which has none.
#[derive(Debug, Default)]
pub(super) struct Shown {
    /// The head with the latest time that it has seen.
    pub latest: Option<SealedHead>,
    /// Marks of the copy, from its end back.
    pub marks: Vec<Mark>,
    /// The epochs that it knows.
    pub outline: Outline,
    /// Whether it is of release 1 and holds committed shares, and so has a past that it cannot show.
    pub has_hidden_past: bool,
}

/// One node's copy, over a connection that closes when this is dropped.
pub(super) struct RemoteCopy {
    node: NodeId,
    deployment: Bytes,
    link: Link,
}

impl RemoteCopy {
    /// Nothing is dialled yet.
    pub fn new(
        connector: &Connector,
        deployment: &Deployment,
        node: NodeId,
    ) -> Result<Self, CallError> {
        Ok(Self {
            node,
            deployment: deployment_field(deployment),
            link: connector.link(Role::Node(node), Meter::default())?,
        })
    }

    fn stub(&self) -> NodeClient<Channel> {
        NodeClient::new(self.link.channel()).max_decoding_message_size(MAX_MESSAGE_BYTES)
    }

    /// Where the copy stands. A node of release 1 has none, and counts by answering.
    pub async fn show(&self) -> Result<Shown, CallError> {
        let answer = match self.ask(None).await {
            Err(error) if error.cause == Cause::Unsupported => {
                return self.show_release_1().await;
            }
            answer => answer?,
        };
        let latest = Some(answer.latest).filter(|page| !page.is_empty());
        Ok(Shown {
            latest: latest.map(read_page).transpose()?.map(|page| *page.head()),
            marks: read_marks(&answer.marks).map_err(CallError::in_answer)?,
            outline: read_outline(answer.outline)?,
            has_hidden_past: false,
        })
    }

    /// The next few pages that end above a height, the last one highest. There are none only at the
    /// copy's end.
    pub async fn pages_after(&self, height: Height) -> Result<Vec<Page>, CallError> {
        let encoded = self.ask(Some(height)).await?.pages;
        let read_all = move || encoded.into_iter().map(read_page).collect();
        let pages: Result<Vec<Page>, CallError> = offload(read_all).await;
        let pages = pages?;
        if pages.last().is_some_and(|last| last.end().height <= height) {
            return Err(Cause::BadAnswer.because("its pages get no further"));
        }
        Ok(pages)
    }

    /// The register of an outline that it has shown, with the proposals that `known` lacks from it.
    pub async fn register(
        &self,
        outline: Outline,
        known: &Register,
    ) -> Result<Register, CallError> {
        let ask = |request| async move { self.stub().proposal(request).await };
        proposals::complete(outline, known, &self.link, ask).await
    }

    async fn ask(&self, after: Option<Height>) -> Result<pb::LogResponse, CallError> {
        let request = pb::LogRequest {
            deployment: self.deployment.clone(),
            after: after.map(Height::number),
        };
        let call = async { Ok(self.stub().log(request).await?.into_inner()) };
        let bytes = after.map_or(0, |_| 2 * PAGE_BYTES);
        let answer = self.link.call(self.link.timing().call(bytes), call).await?;
        self.check_number(answer.node).map(|()| answer)
    }

    async fn show_release_1(&self) -> Result<Shown, CallError> {
        let request = pb::NodeStatusRequest::default();
        let call = async { Ok(self.stub().status(request).await?.into_inner()) };
        let status = self.link.call(self.link.timing().call(0), call).await?;
        if status.deployment != self.deployment {
            return Err(Cause::OtherDeployment.because("it is on another deployment"));
        }
        self.check_number(status.node)?;
        Ok(Shown {
            has_hidden_past: status.stored_bytes > status.uncommitted_bytes,
            ..Shown::default()
        })
    }

    /// One node that answers at two addresses must not count twice.
    fn check_number(&self, answered: u32) -> Result<(), CallError> {
        if answered != self.node.number() {
            return Err(Cause::BadAnswer.because(other_node(answered)));
        }
        Ok(())
    }
}
