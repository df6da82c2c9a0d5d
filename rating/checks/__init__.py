"""Should the bill be believed?"""
