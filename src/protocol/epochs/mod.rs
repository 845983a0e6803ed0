//! Epochs: how one committee's deployment follows another's, and who then keeps the old blocks.
//!
//! Operators make [`Card`]s. A [`Proposal`] names the next deployment, and a quorum of [`Approval`]s
//! has the chain admit it. Its members' [`MemberReport`]s then take it through each [`Stage`]. The chain's
//! word on all that is an [`Outline`], which with its proposals makes a [`Register`].

mod admission;
mod approval;
mod card;
mod document;
mod outline;
mod proposal;
mod register;
mod report;
mod seats;
#[cfg(test)]
mod seats_tests;

pub use admission::{AdmissionError, MAX_SUBMISSION_BYTES, Submission};
pub use approval::{Approval, MAX_APPROVAL_BYTES};
pub use card::{Card, Contact, MAX_CARD_BYTES};
pub use outline::{MAX_REGISTER_BYTES, Outline, Stage};
pub use proposal::{MAX_PROPOSAL_BYTES, Proposal, ProposalError};
pub use register::{Epoch, Membership, Register, RegisterError, Term, TermError};
pub use report::{MemberReport, Readiness, ReportError, Reports, SignedReport};
