// Package eval works out what a compiled policy says about one request on one view of the graph.
//
// It records nothing. Package pdp compiles the policy, caches principals, and records decisions in order.
// Package review puts the same evaluation to work for audits, so that they have no rules of their own.
//
// Start reading at [Evaluation].
package eval
