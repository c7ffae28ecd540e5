// Package rbc is reliable broadcast over a Reed-Solomon code, as a state
// machine without I/O. If one correct replica delivers a value, all deliver
// the same one, and a correct proposer's value is delivered.
//
// The proposer encodes its value into m shards, any k = m−2f of which rebuild
// it, and sends each active replica its shard under a Merkle root (INIT). The
// receiver shows that shard to the others (WITNESS). A shard's index is its
// sender's position in the active set, which no message can choose. Nobody
// vouches for a decoded value before re-encoding it to the same root, so a
// root stands for one value or for none, whichever k shards are used.
//
// MBC (m ≥ 5f+1) delivers on m−f witnesses. Of those, k are correct, so every
// correct replica can decode and witnesses the root too, even if it witnessed
// another. Then at least m−3f correct replicas witnessed that root first, which
// leaves another root 2f correct witnesses and f liars: fewer than k.
//
// AVID (m ≥ 3f+1) witnesses once and adds a step. Two sets of m−f witnesses
// share a correct replica, so correct replicas send READY for one root only.
// f+1 READYs include a correct one and are repeated; 2f+1 therefore reach all.
//
// A witness to or from the proposer carries only the root. The proposer has all
// shards. And nobody needs its own: if it is correct, all of the at least
// m−f−1 ≥ k other correct replicas show theirs, and if it is not, it is not
// among the k correct witnesses that a delivery proves.
//
// The proposer may send the data shards in one piece (WHOLE) in place of INIT. The
// receiver encodes them, which gives it the same root, shard and proof, and may
// witness with the root alone (HAVE). The rules count witnesses, whatever their
// form, so the arguments above hold if the caller sends the shard behind a HAVE to
// whoever asks, and asks when the instance is Starved.
//
// Where m < n, the other replicas are learners. An active replica that delivers
// sends them its shard (LEARN). They deliver on m−f, among which a correct
// sender has checked the codeword.
package rbc
