// Package aba is binary agreement, as a state machine without I/O: a one-step
// vote (Bosco) with Cobalt behind it, or Cobalt alone. All correct replicas
// decide the same value, which is the input of a correct one.
//
// VOTE carries the input. Quorum.Decide equal votes decide at once, since they
// leave Quorum.Adopt for that value among anybody's first n−f votes: whoever
// goes on to the backup enters it with that value. A replica that decided joins
// the backup only when it hears from it, so a unanimous instance costs one
// message per pair and no coin.
//
// A round of Cobalt has three steps and a coin. BVAL is repeated at f+1 and
// admits a value at 2f+1, so every admitted value came from a correct replica
// and is admitted everywhere. AUX names one admitted value; two sets of n−f
// share a correct sender, so at most one value can be seen alone. CONF reports
// what was seen, which fixes that value before the first correct replica
// releases its coin share: a scheduler that learns the coin learns it too late.
//
// FINISH announces a decision. f+1 of them decide; 2f+1 prove that everyone
// will get f+1, and only then does a replica stop.
//
// Messages more than RoundWindow rounds ahead are dropped. Every message shows
// its sender's round, and a replica that sees a peer advance resends the rounds
// that have come into the peer's window.
package aba
