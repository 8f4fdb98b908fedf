/* SPDX-License-Identifier: MIT */
/*
 * What differs between routers and plans. It is not compiled in, so that one compilation serves
 * them all: the loader writes each number into the instruction that loads it. The verifier then
 * knows it as a constant, bounds loops by it, and removes the code that it rules out.
 *
 * Only the scheme, MPLS and ECMP are the compiler's business.
 */
#pragma once

#define SETTING_TAG 0x5e771495 /* in the upper half of a placeholder */

#define SETTING(number)                                                                            \
	({                                                                                         \
		long value;                                                                        \
		asm volatile("%0 = %1 ll" : "=r"(value) : "i"((u64)SETTING_TAG << 32 | number));   \
		value;                                                                             \
	})

/* The loader also gives maps their rows, and makes texts as wide as the longest of their column. */
#define SIZED_AT_LOAD 1

#define SELF SETTING(1) /* this router, as a destination */
#define DESTINATIONS SETTING(2)
#define PORTS SETTING(3)
#define UPLINKS SETTING(4)
#define CORE_INTERFACES SETTING(5)
#define INTERFACES SETTING(6)
#define TRUNKS SETTING(7) /* whether any is a VLAN or a bond */
#define MARKS SETTING(8)
#define COLOURS SETTING(9)
#define MOST_EQUAL_PORTS SETTING(10)
#define MOST_EQUAL_LINKS SETTING(11)

/* A bit for each DSCP. */
#define CODE_POINTS_IN_USE ((u64)SETTING(12))
#define REPAIRED_CLASSES ((u64)SETTING(13))

/* Each trie's root, its depth, and how many prefixes may cover one address. */
#define IPV4_ROOT_FIRST SETTING(14)
#define IPV4_ROOT_OFFSET SETTING(15)
#define IPV4_ROOT_BITS SETTING(16)
#define IPV4_LEVELS SETTING(17)
#define IPV4_NESTING SETTING(18)
#define IPV6_ROOT_FIRST SETTING(19)
#define IPV6_ROOT_OFFSET SETTING(20)
#define IPV6_ROOT_BITS SETTING(21)
#define IPV6_LEVELS SETTING(22)
#define IPV6_NESTING SETTING(23)

/* The source of our ICMP errors, as it lies in memory. Zero if the router has no address. */
#define IPV4_SOURCE SETTING(24)
#define IPV6_SOURCE_HIGH SETTING(25)
#define IPV6_SOURCE_LOW SETTING(26)

#define IPV4_DIRECT SETTING(27) /* whether `ipv4_direct` is filled */
