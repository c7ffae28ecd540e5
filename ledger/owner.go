package ledger

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/mibft/mib/ledger/block"
)

const (
	maxReplicas = 8 * len(block.ReplicaSet{})
	// noReplica is the number of a member that joined later. It is stored as 255.
	noReplica = -1
)

// An owner says whose promises the journal holds.
type owner struct {
	cluster block.Hash
	replica int
}

func (o owner) append(dst []byte) []byte {
	return append(append(append(dst, firstFormat), o.cluster[:]...), byte(o.replica))
}

func parseOwner(data []byte) (owner, error) {
	if len(data) != 1+len(block.Hash{})+1 || data[0] != firstFormat {
		return owner{}, errMalformed
	}
	return owner{cluster: block.Hash(data[1:]), replica: int(data[len(data)-1])}, nil
}

// identities is the record of the owner's keys. It repeats the number, which an
// earlier release changes without touching this record when it adopts the folder.
func (o *Options) identities() []byte {
	return slices.Concat([]byte{byte(o.Replica)}, o.Identities[0][:], o.Identities[1][:])
}

func (o *Options) hasIdentity(key [32]byte) bool {
	return key != [32]byte{} && slices.Contains(o.Identities[:], key)
}

// checkOwner knows the owner by a key where both sides have one, since keys
// outlast a change of number, and otherwise by its number.
func (l *Ledger) checkOwner() (foreign bool, err error) {
	var found owner
	var keys []byte
	err = l.get(keyOwner, func(value []byte) (err error) {
		found, err = parseOwner(value)
		return err
	})
	if err == nil {
		keys, err = l.readIdentities()
	}
	o := &l.options
	if err != nil {
		return false, unreadable("the owner of "+l.dir, err)
	}
	if found.cluster != o.Cluster {
		return false, fmt.Errorf("%w: %s belongs to another cluster (%x, not %x); use this cluster's data folder, or restore the cluster.toml that it was made with",
			ErrForeign, l.dir, found.cluster[:8], o.Cluster[:8])
	}
	foreign = byte(found.replica) != byte(o.Replica)
	whose := fmt.Sprintf("replica %d, not %d", found.replica, o.Replica)
	if known := keys != nil && int(keys[0]) == found.replica; known && o.Identities != [2][32]byte{} {
		if !foreign || o.Replica == noReplica || found.replica == maxReplicas-1 {
			whose = fmt.Sprintf("the member with the key %x", keys[1:9])
		}
		foreign = !o.hasIdentity([32]byte(keys[1:])) && !o.hasIdentity([32]byte(keys[33:]))
	} else if known && o.ReadOnly && o.Replica == noReplica {
		foreign = false // an audit has no keys, and the member may have had a number once
	}
	if foreign && !o.Adopt {
		return true, fmt.Errorf("%w: %s belongs to %s; if it was copied to replace a lost disk, start once with --rejoin", ErrForeign, l.dir, whose)
	}
	return foreign, nil
}

func (l *Ledger) readIdentities() (keys []byte, err error) {
	err = l.getIfAny(keyIdentities, func(value []byte) error {
		if keys = bytes.Clone(value); len(value) != len(l.options.identities()) {
			return errMalformed
		}
		return nil
	})
	return keys, err
}

func (l *Ledger) putOwner(b *batch) {
	o := &l.options
	b.set(keyOwner, owner{o.Cluster, o.Replica}.append(nil))
	if o.Identities != [2][32]byte{} {
		b.set(keyIdentities, o.identities())
	}
}

// refreshOwner notes the present keys and number of the folder's own replica.
func (l *Ledger) refreshOwner() error {
	keys, err := l.readIdentities()
	if err != nil || l.options.Identities == [2][32]byte{} || bytes.Equal(keys, l.options.identities()) {
		return err
	}
	b := l.newBatch()
	defer b.close()
	l.putOwner(b)
	return l.commit(b, true)
}

// SetIdentity durably makes a key the owner's only one. A replica that takes a new
// identity while it runs calls it before it erases the old.
func (l *Ledger) SetIdentity(key [32]byte) error {
	if err := l.enterToWrite(); err != nil {
		return err
	}
	defer l.leave()
	o := Options{Replica: l.options.Replica, Identities: [2][32]byte{key}}
	if stored, err := l.readIdentities(); err != nil || bytes.Equal(stored, o.identities()) {
		return err
	}
	b := l.newBatch()
	defer b.close()
	b.set(keyIdentities, o.identities())
	return l.commit(b, true)
}
