//! The flags that make a plan.
