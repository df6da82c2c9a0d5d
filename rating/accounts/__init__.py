"""What else is owed?"""
