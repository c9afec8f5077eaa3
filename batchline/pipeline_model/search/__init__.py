"""The search: drafts from the tight model, timed by the decoder, beside a lower bound."""
