package sim

import "time"

// quantum is how long a task runs while others wait, as under Go's scheduler.
const quantum = 10 * time.Millisecond

// task is some CPU work. start runs when it first gets a core, and returns its cost.
type task struct {
	start func() time.Duration // nil once it has run
	left  time.Duration
	done  func() // may be nil
}

// processor is some cores with one queue.
type processor struct {
	clock   *clock
	idle    int
	waiting []task
	busy    time.Duration // summed over the cores
}

func (p *processor) submit(t task) {
	p.waiting = append(p.waiting, t)
	p.dispatch()
}

func (p *processor) dispatch() {
	for p.idle > 0 && len(p.waiting) > 0 {
		t := p.waiting[0]
		p.waiting[0] = task{}
		p.waiting = p.waiting[1:]
		p.idle--
		p.clock.after(0, func() { p.run(t) }) // start may submit, and must not be nested in another
	}
}

func (p *processor) run(t task) {
	if t.start != nil {
		t.left, t.start = t.start(), nil
	}
	slice := min(t.left, quantum)
	p.clock.after(slice, func() {
		p.busy += slice
		p.idle++
		if t.left -= slice; t.left > 0 {
			p.waiting = append(p.waiting, t)
		} else if t.done != nil {
			t.done()
		}
		p.dispatch()
	})
}
