"""What if, and why?"""
