"""What componentize-py runs while it builds an app. The app itself imports none of this."""
