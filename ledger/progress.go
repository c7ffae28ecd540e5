package ledger

// appendProgress encodes the numbers from which a restart rebuilds the view.
func (v *view) appendProgress(dst []byte) []byte {
	return appendNumbers(dst, v.Head.Height, v.Certified, v.Stable, v.FirstHeight, v.FirstIndex, v.firstHeader, v.stored)
}

// parseProgress returns a view whose head has only its height.
func parseProgress(data []byte) (v view, err error) {
	err = parseNumbers(data, &v.Head.Height, &v.Certified, &v.Stable, &v.FirstHeight, &v.FirstIndex, &v.firstHeader, &v.stored)
	head := v.Head.Height
	if err != nil || v.Certified > head || v.Stable > head ||
		v.firstHeader == 0 || v.firstHeader > v.FirstHeight || v.FirstHeight > max(head, 1) {
		return view{}, errMalformed
	}
	return v, nil
}
