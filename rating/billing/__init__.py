"""What is the bill?"""
