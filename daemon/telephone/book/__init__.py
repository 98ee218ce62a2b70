"""The phone book: its store, and the contact lists that phones and spreadsheets export."""
