"""When cycles are taken: the schedule, the rules that change its pace, and how long a plan will last."""
