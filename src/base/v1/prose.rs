//! The words that a deployment's digest covers.
