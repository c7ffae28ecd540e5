// Package sim runs the production core on a virtual network, clock and disk.
//
// A run is a function of its Scenario: one goroutine takes events off one
// queue, and all chance comes from the seed. Draw turns a seed into a scenario
// with Byzantine replicas, crashes and network faults; Run plays it and returns
// the first broken rule; Soak does so for many seeds. Measure plays a saturating
// load under a model of CPU and bandwidth instead.
//
// The checks see only what an outside observer could: frames, disk writes,
// acknowledgements and accusations. The one exception is Core.Footprint.
//
// Unless a scenario asks for the real thing, cryptography is an INSECURE
// STAND-IN that exists only here. Hashes, trees and erasure codes are real.
package sim
