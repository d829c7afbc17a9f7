//! All integration tests, in one binary so that it is compiled and linked once.

mod cli;
mod format;
mod library;
mod support;
mod tar;
