package window

// Pad adds placeholders up to a log index, for IDs that are not at hand. Until
// they are filled or have left the window, Find and Add may miss a duplicate.
func (w *Window) Pad(next uint64) {
	var placeholders [prefetchGroup][32]byte
	for w.next < next {
		w.Append(placeholders[:min(next-w.next, prefetchGroup)])
	}
}

// Fill puts the IDs from a log index on in their places, as far as those are still
// in the window. They are found only after Relink.
func (w *Window) Fill(first uint64, ids [][32]byte) {
	for i := range ids {
		if age := w.next - 1 - (first + uint64(i)); age < uint64(w.count) {
			w.at(uint32(age)).id = ids[i]
		}
	}
}

// Relink makes the filled IDs findable. It walks the whole window.
func (w *Window) Relink() { w.useWholeTable() }
