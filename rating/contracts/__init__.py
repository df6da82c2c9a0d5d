"""Who was supplied on which days?"""
