// Package vectors has no code. Its folder holds the published test vectors for
// receipts, and its tests write them and hold the Go SDK to them.
package vectors
