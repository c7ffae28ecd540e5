// Package e2e tests the mib binary from outside: real replica processes, with
// QUIC and Pebble, seen through their HTTP ports, their logs and their folders.
//
// The replicas are built with the test's own -race and -tags.
package e2e
