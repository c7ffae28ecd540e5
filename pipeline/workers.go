package pipeline

import (
	"runtime"
	"sync"

	"github.com/mibft/mib/internal/core"
)

// jobQueue is a first-in, first-out queue that never blocks its writer.
type jobQueue struct {
	mu     sync.Mutex
	filled sync.Cond
	jobs   []*core.Job
	closed bool
}

func (q *jobQueue) push(job *core.Job) {
	q.mu.Lock()
	q.jobs = append(q.jobs, job)
	q.mu.Unlock()
	q.filled.Signal()
}

// pop returns nil once the queue is closed.
func (q *jobQueue) pop() *core.Job {
	q.mu.Lock()
	defer q.mu.Unlock()
	for len(q.jobs) == 0 && !q.closed {
		q.filled.Wait()
	}
	if q.closed {
		return nil
	}
	job := q.jobs[0]
	q.jobs[0], q.jobs = nil, q.jobs[1:]
	return job
}

func (q *jobQueue) len() int {
	q.mu.Lock()
	defer q.mu.Unlock()
	return len(q.jobs)
}

func (q *jobQueue) close() {
	q.mu.Lock()
	q.closed = true
	q.mu.Unlock()
	q.filled.Broadcast()
}

// workers run the core's jobs: one for each CPU, and one more for catch-up, so
// that reading for a laggard never holds up an epoch.
type workers struct {
	epochs, catchUp jobQueue
	running         sync.WaitGroup
}

func newWorkers(results *inbox) *workers {
	w := &workers{}
	w.start(&w.epochs, runtime.GOMAXPROCS(0), results)
	w.start(&w.catchUp, 1, results)
	return w
}

func (w *workers) start(q *jobQueue, count int, results *inbox) {
	q.filled.L = &q.mu
	for range count {
		w.running.Go(func() {
			for job := q.pop(); job != nil; job = q.pop() {
				setStage(stageLabels[job.Stage])
				job.Run()
				results.post(func(m *mail) { m.jobs = append(m.jobs, job) })
			}
		})
	}
}

func (w *workers) run(job *core.Job) {
	if job.Stage == core.StageCatchUp {
		w.catchUp.push(job)
	} else {
		w.epochs.push(job)
	}
}

func (w *workers) close() {
	w.epochs.close()
	w.catchUp.close()
	w.running.Wait()
}
