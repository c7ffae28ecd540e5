package changes

import "time"

type event struct {
	at    time.Duration
	order uint64
	fire  func() // nil if the frame arrives at the host
	frame *frame
	host  *host // if not nil, it fires only in this life of the host
	life  uint64
}

func (e *event) before(other *event) bool {
	return e.at < other.at || e.at == other.at && e.order < other.order
}

// events is a binary heap. That of container/heap would allocate twice for each event.
type events []event

func (e *events) push(added event) {
	heap := append(*e, added)
	at := len(heap) - 1
	for ; at > 0 && added.before(&heap[(at-1)/2]); at = (at - 1) / 2 {
		heap[at] = heap[(at-1)/2]
	}
	heap[at], *e = added, heap
}

func (e *events) pop() event {
	heap, end := *e, len(*e)-1
	first, last, at := heap[0], heap[end], 0
	for child := 1; child < end; child = 2*at + 1 {
		if child+1 < end && heap[child+1].before(&heap[child]) {
			child++
		}
		if !heap[child].before(&last) {
			break
		}
		heap[at], at = heap[child], child
	}
	heap[at], *e = last, heap[:end]
	return first
}
