package checkpoint

import "time"

const (
	// How long an archive gets to bring a replica back within what the others retain.
	shortTrial = 2 * time.Second
	// A replica that prefers blocks renews a trial of this length for as long as the
	// archive keeps up a pace that has an end.
	longTrial = 10 * time.Second
	// That is some blocks or bytes, and a quarter more blocks than the cluster makes.
	leastBlocks, leastBytes = 256, 4 << 20
	// So many bytes are enough however few blocks they are.
	ampleBytes = 320 << 20
)

// Verdict is what a replica does while f+1 peers have pruned its next block.
type Verdict uint8

// The verdicts.
const (
	Fetch    Verdict = iota // an archive delivers, or may yet
	Skip                    // begin a Sync
	Stranded                // nobody delivers blocks, and nobody can serve a checkpoint
)

// Progress is how far fetching has come.
type Progress struct{ Height, Bytes uint64 }

// Trial judges the peers that claim to have what the others have pruned. Its zero
// value is a trial that has not begun.
type Trial struct {
	began, movedAt time.Duration
	from, last     Progress
	newest         uint64 // the cluster's height when it began
}

// Judge returns the verdict at a time, and when it may change by itself, or 0.
func (t *Trial) Judge(now time.Duration, s *Survey, at Progress, preferBlocks bool) (v Verdict, until time.Duration) {
	length := shortTrial
	if preferBlocks {
		length = longTrial
	}
	if t.began == 0 || at.Height != t.last.Height {
		t.movedAt, t.last = now, at
	}
	// Among more than f offers one is a correct replica's.
	if t.began == 0 || preferBlocks && (s.Offers > s.F || now >= t.began+length && t.keepsPace(now, s, at)) {
		t.began, t.from, t.newest = now, at, s.Newest
	}
	over, stuck := t.began+length, t.movedAt+longTrial
	switch {
	case s.canSkip() && (s.hopeless() || now >= over):
		return Skip, 0
	case s.canSkip():
		return Fetch, over
	case s.hopeless() && s.Servers == 0 || now >= stuck:
		return Stranded, 0
	}
	return Fetch, stuck
}

func (t *Trial) keepsPace(now time.Duration, s *Survey, at Progress) bool {
	periods := uint64((now - t.began) / longTrial)
	blocks, bytes, made := at.Height-t.from.Height, at.Bytes-t.from.Bytes, s.Newest-min(s.Newest, t.newest)
	return bytes >= periods*ampleBytes || blocks >= made+made/4 && (blocks >= periods*leastBlocks || bytes >= periods*leastBytes)
}
