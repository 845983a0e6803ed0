//! A running cluster at a glance.
