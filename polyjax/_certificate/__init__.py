"""The certificate's types, its JSON, and the view of it that users get."""
