// Package pip is the policy information point: the system graph of the RPPM model.
//
// A Graph holds the union of the relationships in some Files and those written
// through Write, with the history that decisions leave. It lives in go-memdb, so
// each decision reads one snapshot and takes no lock. Package pdp makes the decisions.
//
// Writes go to a Store first and to memory afterwards, in groups that share one
// sync. Memory holds only the history that the policy reads. The rest goes to the
// store in the background, within a second.
//
// Without a Store, everything is lost with the process, and every wall with it.
// Package disk provides a durable one.
package pip
