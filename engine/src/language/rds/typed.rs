//! Maps R's lists to structs and its strings to enums. A field that is missing or unknown is an error.

use std::io;
use std::path::PathBuf;

use super::read::malformed;
use crate::language::{Node, Reply};

pub(crate) trait FromR: Sized {
    fn from_r(node: &Node) -> io::Result<Self>;

    /// What a field of this type is if R leaves it out.
    fn omitted() -> Option<Self> {
        None
    }
}

pub(crate) trait ToR {
    fn to_r(self) -> Reply;
}

/// A field that R may leave out.
pub(crate) struct Omissible<T>(pub T);

macro_rules! conversions {
    ($($kind:ty: |$node:ident| $from:expr $(, |$value:ident| $to:expr)?;)*) => {$(
        impl FromR for $kind {
            fn from_r($node: &Node) -> io::Result<Self> { Ok($from) }
        }
        $(impl ToR for $kind {
            fn to_r(self) -> Reply { let $value = self; $to }
        })?
    )*};
}

conversions! {
    Node: |node| node.clone();
    bool: |node| node.is_true(), |flag| Reply::Logical(flag);
    f64: |node| node.number();
    usize: |node| node.number() as usize;
    Vec<f64>: |node| node.numbers().to_vec();
    Vec<u8>: |node| node.bytes().unwrap_or_default().to_vec(), |bytes| Reply::Raw(bytes);
    String: |node| node.string(), |text| Reply::string(&text);
    Vec<String>: |node| node.strings(), |texts| Reply::strings(texts);
    PathBuf: |node| node.path().unwrap_or_default(), |path| Reply::path(&path);
    Vec<PathBuf>: |node| node.paths();
}

impl<T: FromR> FromR for Option<T> {
    fn from_r(node: &Node) -> io::Result<Self> {
        (!node.is_null()).then(|| T::from_r(node)).transpose()
    }
}

impl<T: FromR + Default> FromR for Omissible<T> {
    fn from_r(node: &Node) -> io::Result<Self> {
        T::from_r(node).map(Self)
    }

    fn omitted() -> Option<Self> {
        Some(Self(T::default()))
    }
}

impl ToR for Reply {
    fn to_r(self) -> Reply {
        self
    }
}

impl<T: ToR> ToR for Option<T> {
    fn to_r(self) -> Reply {
        self.map_or(Reply::Null, T::to_r)
    }
}

pub(crate) fn unknown(what: &str, word: &str) -> io::Error {
    malformed(format!("the unknown {what} `{word}`"))
}

/// The fields `op` and `verb` say which message it is.
pub(crate) fn check_fields(message: &str, node: &Node, known: &[&str]) -> io::Result<()> {
    let mut names = node.cells().iter().map(|(name, _)| name.as_deref().unwrap_or_default());
    let stranger = names.find(|name| !known.contains(name) && !matches!(*name, "op" | "verb"));
    stranger.map_or(Ok(()), |name| Err(malformed(format!("the unknown field `{name}` in {message}"))))
}

pub(crate) fn field<T: FromR>(message: &str, node: &Node, name: &str) -> io::Result<T> {
    match node.cells().iter().find(|(tag, _)| tag.as_deref() == Some(name)) {
        Some((_, value)) => T::from_r(value),
        None => T::omitted().ok_or_else(|| malformed(format!("no field `{name}` in {message}"))),
    }
}

/// Declares what R and the engine say to each other.
macro_rules! protocol {
    () => {};
    // A list from R.
    ($(#[$doc:meta])* heard $name:ident { $($(#[$about:meta])* $field:ident: $kind:ty,)* } $($rest:tt)*) => {
        $(#[$doc])* pub(crate) struct $name { $($(#[$about])* pub $field: $kind),* }
        impl FromR for $name {
            fn from_r(node: &Node) -> std::io::Result<Self> {
                Ok(protocol!(@fields node, $name, Self { $($field),* }))
            }
        }
        impl FromR for Vec<$name> {
            fn from_r(node: &Node) -> std::io::Result<Self> { node.items().map($name::from_r).collect() }
        }
        protocol!($($rest)*);
    };
    // A list for R.
    ($(#[$doc:meta])* said $name:ident { $($(#[$about:meta])* $field:ident: $kind:ty,)* } $($rest:tt)*) => {
        $(#[$doc])* pub(crate) struct $name { $($(#[$about])* pub $field: $kind),* }
        impl ToR for $name {
            fn to_r(self) -> Reply { Reply::named([$((stringify!($field), self.$field.to_r())),*]) }
        }
        protocol!($($rest)*);
    };
    // One of some strings.
    ($(#[$doc:meta])* words $name:ident { $($(#[$about:meta])* $variant:ident = $word:literal,)* } $($rest:tt)*) => {
        $(#[$doc])* #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
        pub(crate) enum $name { $($(#[$about])* $variant),* }
        impl std::str::FromStr for $name {
            type Err = std::io::Error;
            fn from_str(word: &str) -> std::io::Result<Self> {
                match word { $($word => Ok(Self::$variant),)* _ => Err(typed::unknown(stringify!($name), word)) }
            }
        }
        impl AsRef<str> for $name {
            fn as_ref(&self) -> &str { match self { $(Self::$variant => $word),* } }
        }
        impl FromR for $name {
            fn from_r(node: &Node) -> std::io::Result<Self> { node.string().parse() }
        }
        impl FromR for Vec<$name> {
            fn from_r(node: &Node) -> std::io::Result<Self> { node.strings().iter().map(|word| word.parse()).collect() }
        }
        protocol!($($rest)*);
    };
    // One of some lists, which the field `$tag` tells apart. Each has its own fields, or is the whole of another type.
    ($(#[$doc:meta])* choice $name:ident by $tag:literal {
        $($(#[$about:meta])* $word:literal => $variant:ident $({ $($field:ident: $kind:ty),* })? $(($whole:ty))?,)*
    } $($rest:tt)*) => {
        $(#[$doc])* pub(crate) enum $name { $($(#[$about])* $variant $({ $($field: $kind),* })? $(($whole))?),* }
        impl FromR for $name {
            fn from_r(node: &Node) -> std::io::Result<Self> {
                Ok(match node.get($tag).string().as_str() {
                    $($word => {
                        $(protocol!(@fields node, $variant, Self::$variant { $($field),* }))?
                        $(Self::$variant(<$whole>::from_r(node)?))?
                    })*
                    other => return Err(typed::unknown(stringify!($name), other)),
                })
            }
        }
        protocol!($($rest)*);
    };
    (@fields $node:ident, $name:ident, $($path:ident)::+ { $($field:ident),* }) => {{
        typed::check_fields(stringify!($name), $node, &[$(stringify!($field)),*])?;
        $($path)::+ { $($field: typed::field(stringify!($name), $node, stringify!($field))?),* }
    }};
}
pub(crate) use protocol;
