// Package pip is the policy information point: the graph that decisions rest on. Package pdp makes the decisions.
//
// # Concepts
//
// An entity is written "type:id". A [Relationship] joins two entities under a label, as in "user:ana owns doc:1".
// An [Edge] is a relationship with its terms, which are an expiry and a condition. A [Model] lists the types,
// and says which of them each label may join.
//
// [Open] makes a [Graph] of a model. The graph has:
//
//   - The relationships of some [Files], which it only reads.
//   - Stored relationships. [Graph.Write] adds and removes them, and [Graph.Apply] does so only if some preconditions are met.
//   - History: the edges that decisions leave, such as "user:ana allowed(pay) invoice:1". A policy reads them to
//     enforce a duty or a wall. [Graph.History] lists them, and [Graph.EraseHistory] deletes them.
//
// The last two are kept in a [Store]. Package disk provides a durable one.
//
// A write goes to the store first, and is shown to readers only when it is durable. Writes that arrive together
// share one commit. The store numbers its commits, and a write returns that number, its revision.
// Each decision or listing of relationships reads one immutable snapshot, and takes no lock to do so.
// A snapshot is made of packed rows of thousands of entities each. A go-memdb table keeps the rows, and replaces
// those that a write changed in one transaction. Look-ups and searches run on the rows themselves.
//
// # Caveats
//
// Without a store, everything is lost with the process, and every wall with it.
//
// Every relationship is in memory, and so is the history that the policy reads. That history is durable before its decision
// returns. Other history is written in the background within a second, so a crash can lose it, unless [Options.SyncAlways] is set.
// Call [Graph.Close] to write the last of it.
//
// A write that fails with [ErrInvalid], [ErrHeldByFile] or [ErrPrecondition] has changed nothing. After an error of the store,
// it may have been made all the same. A write without preconditions is safe to repeat.
//
// Stored relationships outlive a change of the model. Those that the new model does not admit are
// still listed, but count in no decision until a model admits them again.
//
// [Graph.System], [Files.View] and [Model.Compile] return internal types, for the other packages of this module. Those types may change.
package pip
