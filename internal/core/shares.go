package core

import (
	"bytes"

	"github.com/mibft/mib/protocol"
)

// letter is a peer's share or signature that has yet to be checked.
type letter struct {
	from int
	body []byte
}

// mailbox keeps the first letter of each peer until it can be checked.
type mailbox struct {
	senders protocol.Set
	letters []letter
}

func (m *mailbox) put(from int, body []byte) {
	if m.senders.Add(from) {
		m.letters = append(m.letters, letter{from, bytes.Clone(body)})
	}
}

func (m *mailbox) take(count int) []letter {
	taken := m.letters[:count]
	m.letters = m.letters[count:]
	return taken
}

// verifier checks shares until it has enough: a coin or an epoch's decryption.
type verifier interface {
	Add(sender int, share []byte) bool
	Missing() int
}

// collector gathers shares and has as few of them checked as it can.
type collector struct {
	mailbox
	stage    Stage
	fault    protocol.FaultKind
	verifier verifier // nil until the own share is made, and while a job has it
	complete func()
}

// collect checks the next shares if that could complete the collector.
func (c *Core) collect(e *epoch, k *collector) {
	v := k.verifier
	if v == nil || len(k.letters) < v.Missing() {
		return
	}
	k.verifier = nil
	if v.Missing() == 0 {
		k.complete()
		return
	}
	letters := k.take(v.Missing())
	var liars []int
	run := func() {
		for _, l := range letters {
			if !v.Add(l.from, l.body) {
				liars = append(liars, l.from)
			}
		}
	}
	c.start(&Job{Stage: k.stage, epoch: e, run: run, finish: func() {
		for _, liar := range liars {
			c.accuse(liar, k.fault)
		}
		k.verifier = v
		c.collect(e, k)
	}})
}
