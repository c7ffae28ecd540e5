package core

// Job is coding, cryptography or reading that is too slow for the core's own
// goroutine. The open epochs and the peers bound how many exist.
type Job struct {
	Stage Stage
	// The bulk work, for a driver that models its cost.
	CodedBytes  int // erasure coded and hashed into a tree
	HashedBytes int // of transactions, hashed into IDs
	Txs         int // set by Run

	epoch  *epoch // kept open until the job is back
	run    func()
	finish func()
}

// Run does the work. It touches nothing that the core uses meanwhile.
func (j *Job) Run() { j.run() }

func (c *Core) start(j *Job) {
	c.jobs++
	if j.epoch != nil {
		j.epoch.jobs++
	}
	c.cfg.Host.Run(j)
}

// Finish takes back a job that has run.
func (c *Core) Finish(j *Job) {
	c.jobs--
	if j.epoch != nil {
		j.epoch.jobs--
	}
	j.finish()
}
