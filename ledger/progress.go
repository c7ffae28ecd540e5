package ledger

import (
	"github.com/mibft/mib/ledger/block"
)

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

const maxReplicas = 8 * len(block.ReplicaSet{})

// An owner says whose promises the journal holds.
type owner struct {
	cluster block.Hash
	replica int
}

func (o owner) append(dst []byte) []byte {
	return append(append(append(dst, formatVersion), o.cluster[:]...), byte(o.replica))
}

func parseOwner(data []byte) (owner, error) {
	if len(data) != 1+len(block.Hash{})+1 || data[0] != formatVersion {
		return owner{}, errMalformed
	}
	return owner{cluster: block.Hash(data[1:]), replica: int(data[len(data)-1])}, nil
}
