"""Tables that live in a database or at a URL. No address or secret leaves this package."""
