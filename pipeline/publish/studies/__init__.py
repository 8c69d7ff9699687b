"""The kinds of study. The publisher finds each `StudyKind` that a module here declares."""
