"""Why a plan is as it is: where each order's time goes, how loaded the machines are, and what more time is worth."""
