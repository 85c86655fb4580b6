package memory_test

import (
	"testing"

	"github.com/rppm/rppm/internal/rig/storetest"
	"github.com/rppm/rppm/internal/store"
	"github.com/rppm/rppm/internal/store/memory"
)

func TestContract(t *testing.T) {
	storetest.Run(t, func(*testing.T) storetest.Opener {
		s := memory.New()
		return func() store.Store { return s }
	})
}
