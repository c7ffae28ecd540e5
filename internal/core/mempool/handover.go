package mempool

// rejectionsBeforeHandOver tells a slow replica from an unlucky one.
const rejectionsBeforeHandOver = 3

func (p *Pool) countRejection(t *Ticket, epoch uint64) {
	if t.rejectedIn == epoch || t.Private || t.Ordered {
		return
	}
	t.rejectedIn = epoch
	if t.rejections++; t.rejections == rejectionsBeforeHandOver {
		p.overdue = append(p.overdue, t)
	}
}

// Missed records that an epoch ended before this replica proposed in it, which
// is a rejection of all that it would have proposed.
func (p *Pool) Missed(epoch uint64, limit Limit) {
	for _, from := range [...]*list{&p.again, &p.fresh} {
		for t := from.head; t != nil && limit.Txs > 0 && limit.Bytes > 0; t = t.next {
			limit = Limit{Txs: limit.Txs - t.waitingTxs, Bytes: limit.Bytes - t.waitingBytes}
			p.countRejection(t, epoch)
		}
	}
}

// HasOverdue reports whether Overdue may return something.
func (p *Pool) HasOverdue() bool { return len(p.overdue) > 0 }

// Overdue returns a batch of often rejected transactions for a peer to propose.
// They stay pending here too, and fall due again if that peer fails them.
func (p *Pool) Overdue(limit Limit) (batch []byte, txs int) {
	for _, t := range p.overdue {
		t.rejections, t.clue = 0, nil // that a peer commits it no longer shows where its client wrote
		for at := 0; at < len(t.entries) && txs < limit.Txs; at++ {
			if state := t.entries[at].state; state != waiting && state != proposed {
				continue
			}
			tx := t.framed(at)
			if txs > 0 && len(batch)+len(tx) > limit.Bytes {
				break
			}
			batch = append(batch, tx...)
			txs++
		}
	}
	p.overdue = nil
	return batch, txs
}

// HandedIn is how many bytes the own batches have committed for a peer.
func (p *Pool) HandedIn(peer int) uint64 { return p.handedIn[peer] }
