package lanehash

// group collects the indexes of messages that will share a call of the kernel.
type group struct {
	members [maxLanes]int
	size    int
}

func (g *group) add(index int) int {
	g.members[g.size] = index
	g.size++
	return g.size
}

// fewChunks is the most chunks of a message that is hashed in a single lane,
// beside others. A longer one has enough chunks to use the lanes by itself.
const fewChunks = 8

func chunkCount(data []byte) int { return (len(data) + chunkSize - 1) / chunkSize }

// sumMixed groups messages by their number of blocks or chunks, because a call
// of the kernel takes as long as its longest input.
func (p Path) sumMixed(dst [][32]byte, messages [][]byte) {
	var byBlocks [blocksPerChunk]group
	var byChunks [fewChunks + 1]group
	lanes := p.lanes()
	for i, message := range messages {
		switch chunks := chunkCount(message); {
		case chunks <= 1:
			if g := &byBlocks[max(len(message)-1, 0)/blockSize]; g.add(i) == lanes {
				p.flush(g, dst, messages)
			}
		case chunks <= fewChunks:
			if g := &byChunks[chunks]; g.add(i) == lanes {
				p.flushTrees(g, chunks, dst, messages)
			}
		default:
			dst[i] = p.sumOne(unkeyed, message)
		}
	}
	p.flushTogether(byBlocks[:], dst, messages)
	for chunks := range byChunks {
		if g := &byChunks[chunks]; g.size > chunks {
			p.flushTrees(g, chunks, dst, messages)
		} else { // one call of the kernel a message is now less than one a chunk
			for _, i := range g.members[:g.size] {
				dst[i] = p.sumOne(unkeyed, messages[i])
			}
		}
	}
}

// flushTogether hashes what is left in the groups of short messages, longest first.
func (p Path) flushTogether(byBlocks []group, dst [][32]byte, messages [][]byte) {
	var rest group
	for blocks := len(byBlocks) - 1; blocks >= 0; blocks-- {
		g := &byBlocks[blocks]
		for _, i := range g.members[:g.size] {
			if rest.add(i) == p.lanes() {
				p.flush(&rest, dst, messages)
			}
		}
	}
	if rest.size > 0 {
		p.flush(&rest, dst, messages)
	}
}

// flush hashes the messages of g, of at most one chunk each, and empties it.
func (p Path) flush(g *group, dst [][32]byte, messages [][]byte) {
	var inputs [maxLanes][]byte
	var out [maxLanes][32]byte
	members := g.members[:g.size]
	for lane, i := range members {
		inputs[lane] = messages[i]
	}
	p.compress(unkeyed.chunk().root(), &out, inputs[:g.size], 0, 0)
	for lane, i := range members {
		dst[i] = out[lane]
	}
	g.size = 0
}

// flushTrees hashes the messages of g, which all have the given number of chunks
// and so the same tree, and empties it.
func (p Path) flushTrees(g *group, chunks int, dst [][32]byte, messages [][]byte) {
	var inputs [maxLanes][]byte
	var out [maxLanes][32]byte
	var levels [maxLanes][fewChunks][32]byte
	members := g.members[:g.size]
	for chunk := range chunks {
		for lane, i := range members {
			rest := messages[i][chunk*chunkSize:]
			inputs[lane] = rest[:min(len(rest), chunkSize)]
		}
		p.compress(unkeyed.chunk(), &out, inputs[:g.size], chunk, 0)
		for lane := range members {
			levels[lane][chunk] = out[lane]
		}
	}
	for width := chunks; width > 1; width = (width + 1) / 2 {
		m := unkeyed.parent()
		if width == 2 {
			m = m.root()
		}
		for pair := range width / 2 {
			for lane := range members {
				inputs[lane] = joined(levels[lane][2*pair:][:2])
			}
			p.compress(m, &out, inputs[:g.size], 0, 0)
			for lane := range members {
				levels[lane][pair] = out[lane]
			}
		}
		for lane := range members {
			levels[lane][width/2] = levels[lane][width-1] // an unpaired node moves up as it is
		}
	}
	for lane, i := range members {
		dst[i] = levels[lane][0]
	}
	g.size = 0
}
