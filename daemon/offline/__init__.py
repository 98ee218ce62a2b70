"""Work that needs no running daemon: on many recordings at once, measuring, enrolment and the demo."""
