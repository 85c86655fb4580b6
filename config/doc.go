// Package config reads a sidecar's configuration file and every file that it names, and watches them for changes.
// With it, a Go program decides by the same files as a sidecar does. The manual's page docs/configuration.md lists the keys.
//
// [Load] checks the files and returns a [Config]. Its fields are the arguments of the other packages:
//
//   - [pip.Open] takes Model, and Files among its options.
//   - [pdp.New] takes that graph, Policy and Cache.
//   - Rego makes the PostCheck of each [pdp.Request]. The engine does not run it by itself.
//
// [Config.Watch] then delivers each new configuration, for [pdp.Engine.Reload].
//
// Errors and warnings give the file, line and column of each fault. A path in the file is relative
// to the file, and ${NAME} in a value is replaced by that environment variable.
//
// # Caveats
//
// This package opens no store and connects to no database. Give [pip.Open] a store, or history ends with the process.
// The relationships of the sources section are not in Files, so a policy that denies by them denies nobody.
// Routes, subjects and listeners are for the sidecar: a program names the subject, action and object itself.
package config
