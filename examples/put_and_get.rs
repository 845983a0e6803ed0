//! Puts a block into a running cluster, and gets it back.
//!
//!     cito init demo --nodes 16 && cito up demo
//!     cargo run --example put_and_get -- demo

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let folder = std::env::args()
        .nth(1)
        .ok_or("usage: put_and_get CLUSTER_FOLDER")?;
    let oracle = cito::Oracle::open(folder).await?;

    let commitment = oracle.put("the first block of a side chain").await?;
    println!("committed {commitment}");

    match oracle.get(commitment).await {
        Ok(block) => println!("retrieved {:?}", String::from_utf8_lossy(&block)),
        Err(error) if error.kind() == cito::ErrorKind::Stalled => println!("try later: {error}"),
        Err(error) => return Err(error.into()),
    }
    Ok(())
}
