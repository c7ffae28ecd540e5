package sim

import "time"

type event struct {
	at    time.Duration
	order uint64 // events of the same time fire as they were made
	fire  func()
}

func (e *event) before(other *event) bool {
	return e.at < other.at || e.at == other.at && e.order < other.order
}

// clock is virtual time. Its heap is its own, as container/heap would allocate
// for every event.
type clock struct {
	now    time.Duration
	events []event
	made   uint64
}

func (c *clock) after(delay time.Duration, fire func()) { c.at(c.now+delay, fire) }

func (c *clock) at(at time.Duration, fire func()) {
	c.made++
	e := event{at: max(at, c.now), order: c.made, fire: fire}
	c.events = append(c.events, e)
	i := len(c.events) - 1
	for ; i > 0 && e.before(&c.events[(i-1)/2]); i = (i - 1) / 2 {
		c.events[i] = c.events[(i-1)/2]
	}
	c.events[i] = e
}

// step fires the next event, unless there is none up to limit.
func (c *clock) step(limit time.Duration) bool {
	if len(c.events) == 0 || c.events[0].at > limit {
		return false
	}
	next, size := c.events[0], len(c.events)-1
	last, i := c.events[size], 0
	for child := 1; child < size; child = 2*i + 1 {
		if child+1 < size && c.events[child+1].before(&c.events[child]) {
			child++
		}
		if !c.events[child].before(&last) {
			break
		}
		c.events[i], i = c.events[child], child
	}
	c.events[i], c.events[size] = last, event{}
	c.events = c.events[:size]
	c.now = next.at
	next.fire()
	return true
}
