// Package benchmarks measures each stage of a replica, and the floor: what the
// bare libraries cost for the work that no implementation can avoid.
//
//	go test -bench . -benchmem ./benchmarks/...
//
// The folder peers is a module of its own, which runs MiB beside other systems.
package benchmarks
