package harness

import "syscall"

// dieWithParent leaves nothing running if a test is killed.
func dieWithParent(attributes *syscall.SysProcAttr) { attributes.Pdeathsig = syscall.SIGKILL }
