//! What a protocol says of its kernels, so that they can be compiled and launched.

/// One of a program's kernels, with its template arguments.
pub(crate) trait Kernel: Copy + PartialEq + 'static {
    /// The program's files by name, but for `hardware.cuh`. Those that end in `.cu` are compiled.
    fn files() -> Vec<(&'static str, String)>;

    /// The program's kernels for an architecture: 89 for sm_89.
    fn all(capability: u32) -> Vec<Self>;

    /// The C++ expression for it.
    fn name(self) -> String;

    /// Threads in a block.
    fn threads(self) -> usize;

    /// Shared memory for a block.
    fn shared_bytes(self) -> usize;
}

/// The text of a header that gives the kernels these numbers.
pub(crate) fn header(numbers: &[(&str, usize)]) -> String {
    let lines =
        numbers.iter().map(|(name, value)| format!("constexpr unsigned {name} = {value};\n"));
    lines.fold("#pragma once\n".into(), |text, line| text + &line)
}

/// The files of these names beside the calling one, for [`Kernel::files`].
macro_rules! files {
    ($($name:literal),*) => { vec![$(($name, include_str!($name).to_owned())),*] };
}

/// Mirrors the structs of the same names in the kernels' source, where their fields are described.
macro_rules! arguments {
    ($($name:ident { $($field:ident: $type:ty),* $(,)? })*) => {$(
        #[derive(Clone, Copy, Default)]
        #[repr(C)]
        pub(crate) struct $name { $(pub(crate) $field: $type),* }

        // SAFETY: it is `repr(C)` and made of integers only.
        unsafe impl cudarc::driver::DeviceRepr for $name {}
    )*};
}

pub(crate) use {arguments, files};
