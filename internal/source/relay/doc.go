// Package relay passes a source's edges from the sidecar that reads the database, the relay, to others, its receivers.
//
// On the relay, a Hub stands between the source and the graph, and sees each change. On a receiver, a Receiver is the feed.
// They speak over one connection to the relay's API, which is upgraded to the frames of wire.go. The relay sends a copy, and
// then each change. The receiver asks one question at a time, and the answer says how old the relay's last proof is.
//
// Four things keep a receiver's copy honest:
//
//   - The relay catches up with the database before it sends a copy. So a receiver that moves to another relay never goes back in time.
//   - A copy or a change counts only once its last frame has come, and its edges add up.
//   - An answer follows every change that its proof covers, on the same connection.
//   - An answer gives an age, and never a time. The receiver counts it back from when it asked, so the two clocks need not agree.
package relay
