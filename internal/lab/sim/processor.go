package sim

import "time"

const (
	// quantum is how long a task runs while others of its program wait, as under Go's scheduler.
	quantum = 10 * time.Millisecond
	// timeSlice is how long a thread keeps its core while others wait, as under Linux's.
	timeSlice = 3 * time.Millisecond
)

// task is some CPU work. start runs when it first gets a core, and returns its cost.
type task struct {
	start func() time.Duration // nil once it has run
	left  time.Duration
	done  func() // may be nil
}

// processor is the cores of one machine.
type processor struct {
	clock *clock
	idle  int
	ready []*program // one entry for each thread that waits for a core
}

// program is an operating system's process. Its threads share one queue, and each
// keeps its core while there is work. So programs that share cores take turns,
// and their inputs pile up in between.
type program struct {
	cpu     *processor
	asleep  int // threads
	waiting []task
}

func (p *program) submit(t task) {
	p.waiting = append(p.waiting, t)
	if p.asleep > 0 {
		p.asleep--
		p.cpu.ready = append(p.cpu.ready, p)
		p.cpu.dispatch()
	}
}

func (c *processor) dispatch() {
	for c.idle > 0 && len(c.ready) > 0 {
		p := c.ready[0]
		c.ready = c.ready[1:]
		c.idle--
		c.clock.after(0, func() { p.run(0) }) // start may submit, and must not be nested in another
	}
}

// run goes on with a thread that has had its core for some time.
func (p *program) run(held time.Duration) {
	switch {
	case len(p.waiting) == 0:
		p.asleep++
	case held >= timeSlice && len(p.cpu.ready) > 0:
		p.cpu.ready = append(p.cpu.ready, p)
	default:
		p.runNext(held)
		return
	}
	p.cpu.idle++
	p.cpu.dispatch()
}

func (p *program) runNext(held time.Duration) {
	t := p.waiting[0]
	p.waiting[0] = task{}
	p.waiting = p.waiting[1:]
	if t.start != nil {
		t.left, t.start = t.start(), nil
	}
	slice := min(t.left, quantum)
	p.cpu.clock.after(slice, func() {
		if t.left -= slice; t.left > 0 {
			p.waiting = append(p.waiting, t)
		} else if t.done != nil {
			t.done()
		}
		p.run(held + slice)
	})
}
