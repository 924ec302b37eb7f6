package bpf

// Needs Debian's clang-14, llvm-14 and libbpf-dev. The C reads one buffer
// through several types, hence -fno-strict-aliasing. The two folders hold
// <asm/types.h>; either gives the same objects.

//go:generate go tool bpf2go -cc clang-14 -strip llvm-strip-14 -tags linux -target bpfel,bpfeb -type event -type mark -type mode -type limit kernel kernel/gateway.c -- -mcpu=v3 -Wall -Wextra -Werror -fno-strict-aliasing -idirafter /usr/include/x86_64-linux-gnu -idirafter /usr/include/aarch64-linux-gnu
//go:generate go tool bpf2go -cc clang-14 -strip llvm-strip-14 -tags linux -target bpfel,bpfeb steer kernel/steer.c -- -mcpu=v3 -Wall -Wextra -Werror -fno-strict-aliasing -idirafter /usr/include/x86_64-linux-gnu -idirafter /usr/include/aarch64-linux-gnu
