package protocol

import "math/bits"

// Set is a set of replicas.
type Set [MaxReplicas / 64]uint64

// Only returns the set of one replica.
func Only(replica int) Set {
	var s Set
	s.Add(replica)
	return s
}

// Everyone returns the replicas 0 to n-1.
func Everyone(n int) Set {
	var s Set
	for word := 0; n > 0; word, n = word+1, n-64 {
		s[word] = 1<<min(n, 64) - 1
	}
	return s
}

// Add inserts a replica and reports whether it was new.
func (s *Set) Add(replica int) bool {
	fresh := !s.Has(replica)
	s[replica>>6] |= 1 << (replica & 63)
	return fresh
}

// Remove takes a replica out.
func (s *Set) Remove(replica int) { s[replica>>6] &^= 1 << (replica & 63) }

// Has reports whether a replica is in the set.
func (s *Set) Has(replica int) bool { return s[replica>>6]>>(replica&63)&1 == 1 }

// Count is the size of the set.
func (s *Set) Count() int {
	count := 0
	for _, word := range s {
		count += bits.OnesCount64(word)
	}
	return count
}
