"""What is coming?"""

from compat import keep_released_names

keep_released_names(__name__)
