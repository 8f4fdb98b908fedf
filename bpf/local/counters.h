/* SPDX-License-Identifier: MIT */
/* What became of packets under repair: name, verdict and meaning. Python reads this list. */
#pragma once

/* clang-format off */
#define REASONS(X) \
	X(repaired,    redirect, "Sent round a failed link of this router.") \
	X(relayed,     redirect, "Passed on as a waypoint of another router's repair.") \
	X(unwrapped,   redirect, "Came out of a tunnel that ends here.") \
	X(depth_first, redirect, "Sent depth first, after a loop or a failure that no repair gets round.") \
	X(unreachable, drop,     "No router had a way for it, so it was left to its dead link or its loop.") \
	X(looped,      drop,     "Came back to a dead link after it had been repaired, and was left to that.") \
	X(no_repair,   drop,     "The next link or waypoint of its repair is dead or unknown.") \
	X(too_big,     drop,     "Larger than its repair can carry.") \
	X(piece_lost,  drop,     "Split for the tunnel, and a piece did not arrive.") \
	X(no_memory,   drop,     "The kernel could not resize it.")

#define FIELD(name, verdict, meaning) u64 name;
struct counters { REASONS(FIELD) };
/* clang-format on */

BPF_PERCPU_ARRAY(counters, struct counters, 1);

static __always_inline struct counters *own_counters(void)
{
	int only = 0;

	return counters.lookup(&only);
}

#define COUNT(reason, verdict)                                                                     \
	({                                                                                         \
		struct counters *counted = own_counters();                                         \
		if (counted)                                                                       \
			counted->reason++;                                                         \
		verdict;                                                                           \
	})
#define DROP(reason) COUNT(reason, TC_ACT_SHOT)
