//go:build !linux

package config

// writers cannot tell, on this system, whether a file is still open. Only the quiet period protects a reload.
type writers struct{}

func newWriters() *writers                 { return &writers{} }
func (*writers) watch(map[string]bool)     {}
func (*writers) update()                   {}
func (*writers) firstOpen([]string) string { return "" }
func (*writers) close()                    {}

func askKernel(string) (open, sure bool) { return false, false }
