// Package hugepages puts the Go heap on transparent huge pages where it can.
package hugepages
