//! The files of the code tools: a certificate, and a checkpoint of a search.
